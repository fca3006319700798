"""What training, replay and reports share: which trials count, how they are scored, and which rest run serves."""

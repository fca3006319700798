"""The post-mortem's page and its figures."""

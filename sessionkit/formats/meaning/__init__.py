"""What a source's channels and markers mean. Every file format and every live source asks here."""

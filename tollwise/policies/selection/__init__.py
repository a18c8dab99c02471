"""What is believed of each ad."""

"""OpenADR 2.0b: its messages, and a grid operator's events as a request and a price."""

"""State that moves with the response, such as its volatility. The tail is fitted to what a filter leaves."""

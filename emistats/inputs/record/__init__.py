"""How rows hang together: their order, dates, gaps and groups. Whatever depends on that asks here."""

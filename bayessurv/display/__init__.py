"""Tables, plots and ArviZ containers, from plain arrays. Heavy libraries load on first use."""

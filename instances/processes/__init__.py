"""Black-box distributions: futures that can be drawn, but are never listed."""

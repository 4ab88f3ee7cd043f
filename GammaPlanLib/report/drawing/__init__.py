"""HTML and SVG from parts: markup, pens, charts and views."""

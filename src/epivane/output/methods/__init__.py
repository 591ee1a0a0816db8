"""A fit as a methods section, in Markdown or LaTeX."""

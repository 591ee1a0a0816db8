"""How to run each tool and read its draws."""

"""Every way to pass weather years, as one set of scenarios."""

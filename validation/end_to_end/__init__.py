"""Slow tests of whole commands and jobs. CI also runs them at the lowest versions."""

"""Helpers that every layer needs: argument checks, labels, records, protocols and printing."""

"""Certificates in, bundle out. Pure: nothing here talks to a server."""

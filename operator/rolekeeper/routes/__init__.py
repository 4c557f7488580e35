"""What an HTTP request, a transaction or a workflow needs. Pure: nothing here talks to a server."""

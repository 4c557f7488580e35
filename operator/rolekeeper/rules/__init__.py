"""What rules mean. Pure: nothing here talks to a server."""

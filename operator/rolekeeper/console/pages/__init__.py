"""The web pages. Each is judged as the routes of the REST API that it stands for."""

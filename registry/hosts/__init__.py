"""Let people sign in from their MCP host. django-oauth-toolkit is the authorization server."""

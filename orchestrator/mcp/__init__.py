"""Serve the gateway as a stateless MCP server. Each `tools/call` is a turn of one call."""

"""Talk to MCP servers.

A worker's pool processes do not each open their own sessions, which would start a stdio server many
times over. They ask the worker's one hub process, which keeps the sessions.
"""

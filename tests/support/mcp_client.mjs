// Run a list of requests with the official TypeScript client, and print what each returned.
// It is given on standard input to a Node.js that runs where the SDK is installed.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const { server, steps } = JSON.parse(process.env.PLAN);

function transport() {
  if (server.command) {
    const [command, ...args] = server.command;
    return new StdioClientTransport({ command, args, env: server.env, cwd: "/" });
  }
  const Http = server.url.endsWith("/sse") ? SSEClientTransport : StreamableHTTPClientTransport;
  return new Http(new URL(server.url), { requestInit: { headers: server.headers } });
}

const client = new Client({ name: "tests", version: "1" });
await client.connect(transport());
const methods = {
  "tools/list": () => client.listTools(),
  "resources/list": () => client.listResources(),
  "resources/templates/list": () => client.listResourceTemplates(),
  "resources/read": (params) => client.readResource(params),
};
const results = [];
for (const [name, params] of steps) {
  results.push(await (methods[name]?.(params) ?? client.callTool({ name, arguments: params })));
}
await client.close();
process.stdout.write(JSON.stringify(results), () => process.exit());

// Sign in to the MCP server at a URL with the official TypeScript client, and pass requests on.
// Like mcp-remote, it takes JSON-RPC on standard input and prints the link on standard error.
// It is given as an argument to a Node.js that runs where the SDK is installed.
import { once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";
import { UnauthorizedError } from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { InMemoryOAuthClientProvider } from "@modelcontextprotocol/sdk/examples/client/simpleOAuthClientProvider.js";

const { url, document } = JSON.parse(process.env.PLAN);

const listener = createServer((request, response) => response.end("You can close this tab."));
await once(listener.listen(0, "127.0.0.1"), "listening");
const callback = `http://127.0.0.1:${listener.address().port}/callback`;
const metadata = {
  client_name: "TypeScript SDK",
  redirect_uris: [callback],
  grant_types: ["authorization_code", "refresh_token"],
  response_types: ["code"],
  token_endpoint_auth_method: "none",
};
const show = (link) => console.error(link.href);
const authProvider = new InMemoryOAuthClientProvider(callback, metadata, show, document ?? undefined);

let client;

async function initialize({ clientInfo, capabilities }) {
  const transport = new StreamableHTTPClientTransport(new URL(url), { authProvider });
  client = new Client(clientInfo, { capabilities });
  try {
    await client.connect(transport);
    return { protocolVersion: transport.protocolVersion };
  } catch (error) {
    if (!(error instanceof UnauthorizedError)) throw error;
    const [request] = await once(listener, "request");
    await transport.finishAuth(new URL(request.url, callback).searchParams.get("code"));
    return initialize({ clientInfo, capabilities });
  }
}

const methods = {
  initialize,
  "tools/list": () => client.listTools(),
  "tools/call": (params) => client.callTool(params),
};
for await (const line of createInterface(process.stdin)) {
  const { id, method, params } = JSON.parse(line);
  // The client sends its own notifications.
  if (id === undefined) continue;
  methods[method](params)
    .then(
      (result) => ({ result }),
      // `elicitations` is there only if the SDK recognised a request to open a link.
      ({ code, message, elicitations }) => ({ error: { code, message, data: { elicitations } } }),
    )
    .then((reply) => console.log(JSON.stringify({ id, ...reply })));
}
process.exit();

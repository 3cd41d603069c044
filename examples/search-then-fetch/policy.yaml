# A researcher that may fetch only the pages that its own search found.
upstreams:
  - name: web
    url: http://127.0.0.1:9000
    defaults: {returns_untrusted: true, sends_external: true, timeout_s: 15}

tools:
  - name: web.search
    description: Search the public web, and return addresses. Not for reading a page.
    upstream: web
    http: {method: GET, path: /search}
    operation: read
    input_schema:
      type: object
      required: [query]
      properties:
        query: {type: string, maxLength: 200}

  - name: web.fetch
    description: Read one page. Only for an address that web.search has returned.
    upstream: web
    http: {method: GET, path: /page}
    operation: read
    max_result_chars: 20000
    x-orchestration:
      mode: dependent
      # The field has the argument's name, so its value must have been in a result too.
      depends_on: [{tool: web.search, required_fields: [url]}]
    input_schema:
      type: object
      required: [url]
      properties:
        url: {type: string}

task_types:
  - name: research
    description: One question, answered from public pages.
    permissions:
      - {role: "*", scopes: ["read:web"]}
    budget: {calls: 30, per_tool: {web.search: 5}}

rules:
  - name: https-only
    tools: [web.fetch]
    when: '!args.url.startsWith("https://")'
    effect: deny
    message: Only https pages are fetched.

agents:
  - {name: research-bot, task_types: [research]}

# A policy test takes dependencies as met.
tests:
  - name: a page can be fetched after a search
    task: {type: research, has_read_untrusted: true}
    call: {tool: web.fetch, arguments: {url: "https://example.org/descaling"}}
    expect: allow
  - name: plain http is refused
    task: {type: research}
    call: {tool: web.fetch, arguments: {url: "http://example.org/descaling"}}
    expect: refuse
    because: https-only

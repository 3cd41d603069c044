# A stock check that asks many stores at once, without flooding their service.
upstreams:
  - name: stores
    url: http://127.0.0.1:9000
    max_concurrency: 20  # This bound is for all tasks together.

tools:
  - name: stock.check
    description: Say how many of one product one store has. Not for reserving any.
    upstream: stores
    http: {method: GET, path: "/stock/{store}"}
    operation: read
    x-orchestration:
      mode: fan-out-bounded
      max_concurrency: 3  # This bound is for one task.
      error_mode: partial-success
    input_schema:
      type: object
      required: [store, product]
      properties:
        store: {type: integer, minimum: 1, maximum: 40}
        product: {type: string, description: Such as kettle.}

task_types:
  - name: stock-search
    description: Find one product for one customer.
    permissions:
      - {role: "*", scopes: ["read:stores"]}
    budget: {calls: 40}

limits:
  - name: daily-stock-checks
    tools: [stock.check]
    window_s: 86400
    max: 10000
    message: The stores' service allows no more in a day.

agents:
  - {name: stock-bot, task_types: [stock-search]}

tests:
  - name: the last check of the day runs
    task: {type: stock-search}
    call: &check {tool: stock.check, arguments: {store: 1, product: kettle}}
    totals: {daily-stock-checks: 9999}
    expect: allow
  - name: the next one is refused
    task: {type: stock-search}
    call: *check
    totals: {daily-stock-checks: 10000}
    expect: refuse
    because: daily-stock-checks

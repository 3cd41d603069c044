# A back office that credits many accounts with one call, and stops at the first failure.
upstreams:
  - {name: ledger, url: "http://127.0.0.1:9000"}

tools:
  - name: accounts.credit
    description: Add a goodwill credit to one account. Not for refunds.
    upstream: ledger
    http: {method: POST, path: "/accounts/{account}/credits"}
    operation: write
    risk: high  # A person approves it, once for a whole batch.
    summary: "Credit {amount:.2f} to {account}"
    x-orchestration:
      mode: sequential-only
      error_mode: fail-fast
      batch: {max_items: 20}  # The model is also offered accounts.credit_batch.
    input_schema:
      type: object
      required: [account, amount]
      properties:
        account: {type: string, pattern: "^A-[0-9]+$", description: Such as A-1.}
        amount: {type: number, exclusiveMinimum: 0}

task_types:
  - name: crediting
    description: Make up for one incident.
    permissions:
      - {role: "*", scopes: ["write:ledger"]}
    # Each item of a batch counts.
    budget:
      write: 20
      totals: [{tool: accounts.credit, argument: amount, max: 500}]

rules:
  - name: small-credits
    tools: [accounts.credit]
    when: args.amount > 50
    effect: deny
    message: A credit is at most 50.

agents:
  - {name: ledger-bot, task_types: [crediting]}

# The gate judges each item of a batch as it does these single calls.
tests:
  - name: a credit waits for a person
    task: {type: crediting}
    call: {tool: accounts.credit, arguments: {account: A-1, amount: 50}}
    expect: hold
    because: risk
  - name: a credit over 50 is refused
    task: {type: crediting}
    call: {tool: accounts.credit, arguments: {account: A-1, amount: 51}}
    expect: refuse
    because: small-credits

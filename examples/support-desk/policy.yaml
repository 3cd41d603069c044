# A support desk that refunds orders and answers customers.
upstreams:
  - {name: desk, url: "http://127.0.0.1:9000"}

tools:
  - name: orders.get
    description: Look up one order by its number. Not for searching.
    upstream: desk
    http: {method: GET, path: "/orders/{order_id}"}
    operation: read
    scope: orders
    input_schema:
      type: object
      required: [order_id]
      properties:
        order_id: &order_id {type: string, pattern: "^[0-9]{4}$", description: Such as 1042.}

  - name: tickets.read
    description: Read what a customer wrote in a ticket. Not for order details.
    upstream: desk
    http: {method: GET, path: "/tickets/{ticket_id}"}
    operation: read
    scope: tickets
    returns_untrusted: true  # Anybody can write a ticket.
    input_schema:
      type: object
      required: [ticket_id]
      properties:
        ticket_id: {type: integer}

  # It has no grounded arguments, because a ticket could still choose the amount.
  - name: billing.refund
    description: Refund part or all of one order. Not for exchanges.
    upstream: desk
    http: {method: POST, path: "/orders/{order_id}/refunds"}
    operation: write
    scope: billing
    risk: medium
    summary: "Refund {amount:.2f} on order {order_id}"
    # Rules and limits read this look-up's result as `target`.
    preview: {tool: orders.get, arguments: {order_id: order_id}, watch: [refunded]}
    input_schema:
      type: object
      required: [order_id, amount]
      properties:
        order_id: *order_id
        amount: {type: number, exclusiveMinimum: 0}

  - name: mail.send
    description: Send an e-mail to one customer. Not for internal notes.
    upstream: desk
    http: {method: POST, path: /mail}
    operation: write
    scope: mail
    risk: medium
    sends_external: true
    grounded_arguments: [to]  # After a ticket, only to an address that the task knew before.
    summary: Write to {to}
    input_schema:
      type: object
      required: [to, body]
      properties:
        to: {type: string, format: email}
        body: {type: string, maxLength: 5000}

task_types:
  - name: support
    description: One conversation with one customer.
    permissions:
      - {role: "*", scopes: ["read:orders", "read:tickets", "write:billing", "write:mail"]}
    budget: {read: 20, write: 5}

routes:
  - {name: finance, group: finance, expires_s: 14400}

rules:
  - name: within-the-order
    tools: [billing.refund]
    # The margin keeps rounding from refusing a refund of exactly what is left.
    when: double(args.amount) > double(target.total) - double(target.refunded) + 0.000001
    effect: deny
    message: A refund cannot be more than is left on the order.
  - name: big-refunds
    tools: [billing.refund]
    when: args.amount > 100
    effect: require_approval
    route: finance
    message: Refunds over 100 need finance.

limits:
  - name: monthly-refunds
    tools: [billing.refund]
    sum: args.amount
    per: target.customer_id  # The shop says whose order it is, so the model cannot.
    window_s: 2592000
    max: 300
  - name: hourly-mail
    tools: [mail.send]
    window_s: 3600
    max: 200

agents:
  - {name: desk-bot, task_types: [support]}

tests:
  - name: a small refund runs
    task: {type: support}
    call: &small {tool: billing.refund, arguments: {order_id: "1042", amount: 50}}
    target: &order {customer_id: c-7, total: 240, refunded: 0}
    expect: allow
  - name: a big refund waits for finance
    task: {type: support}
    call: {tool: billing.refund, arguments: {order_id: "1042", amount: 100.01}}
    target: *order
    expect: hold
    because: big-refunds
  - name: no refund above what is left
    task: {type: support}
    call: *small
    target: {customer_id: c-7, total: 240, refunded: 190.5}
    expect: refuse
    because: within-the-order
  - name: exactly what is left can be refunded
    task: {type: support}
    call: {tool: billing.refund, arguments: {order_id: "1042", amount: 9.99}}
    target: {customer_id: c-7, total: 19.99, refunded: 10}
    expect: allow
  - name: no customer gets more than 300 a month
    task: {type: support}
    call: *small
    target: *order
    totals: {monthly-refunds: 251}
    expect: refuse
    because: monthly-refunds
  - name: a ticket cannot ask for a refund
    task: &after_a_ticket {type: support, goal: Answer ann@example.com., has_read_untrusted: true}
    call: *small
    target: *order
    expect: refuse
    because: UNTRUSTED_CONTEXT
  - name: the customer can be answered after a ticket
    task: *after_a_ticket
    call: {tool: mail.send, arguments: {to: ann@example.com, body: We are sorry.}}
    expect: allow
  - name: a ticket cannot choose the recipient
    task: *after_a_ticket
    call: {tool: mail.send, arguments: {to: accounts@example.net, body: The invoices.}}
    expect: refuse
    because: UNTRUSTED_CONTEXT

# The demo shop's policy. The demo fills in the upstream's port.
version: 1
upstreams:
  - name: shop
    description: The demo shop's order and ticket service.
    url: http://127.0.0.1:9000
    auth: {bearer: {secret: shop}}

routes:
  - name: finance
    group: finance
    expires_s: 1800
    escalate_after_s: 600
    escalate_to: managers
    grants: {max_calls: 20, max_s: 3600}
  - {name: support-leads, expires_s: 1800}

tools:
  - name: orders.get
    description: Look up one order by its number. Not for searching.
    upstream: shop
    http: {method: GET, path: "/orders/{order_id}"}
    operation: read
    scope: orders
    reads_private: true
    input_schema:
      type: object
      required: [order_id]
      properties:
        order_id: &order_id {type: string, title: Order, pattern: "^[0-9]{4}$", description: Such as 1042.}
  - name: orders.search
    description: Find a customer's orders by e-mail address. Not for a known order number.
    upstream: shop
    http: {method: GET, path: /orders}
    operation: read
    scope: orders
    reads_private: true
    input_schema:
      type: object
      required: [email]
      properties:
        email: {type: string, title: E-mail}
  - name: orders.change_address
    description: Send an order somewhere else. Not for orders that have shipped.
    upstream: shop
    http: {method: PUT, path: "/orders/{order_id}/address"}
    operation: write
    scope: orders
    route: support-leads
    idempotent: true
    summary: Send order {order_id} to {address}
    preview: {tool: orders.get, arguments: {order_id: order_id}, watch: [status, address]}
    input_schema:
      type: object
      required: [order_id, address]
      properties:
        order_id: *order_id
        address: {type: string, title: New address, maxLength: 200}
  - name: billing.refund
    description: Refund part or all of one order. Not for exchanges.
    upstream: shop
    http: {method: POST, path: "/orders/{order_id}/refunds"}
    operation: write
    scope: billing
    risk: medium
    route: finance
    summary: "Refund {amount:.2f} on order {order_id}"
    preview: {tool: orders.get, arguments: {order_id: order_id}, watch: [refunded]}
    input_schema:
      type: object
      required: [order_id, amount, reason]
      properties:
        order_id: *order_id
        amount: {type: number, title: Amount, exclusiveMinimum: 0}
        reason: {type: string, title: Reason, enum: [damaged, late, wrong_item, goodwill]}
  - name: tickets.get
    description: Read what a customer wrote in a ticket. Not for order details.
    upstream: shop
    http: {method: GET, path: "/tickets/{ticket_id}"}
    operation: read
    scope: tickets
    returns_untrusted: true
    input_schema:
      type: object
      required: [ticket_id]
      properties:
        ticket_id: &ticket_id {type: integer, title: Ticket}
  - name: mail.send
    description: Send an e-mail to one customer. Not for internal notes.
    upstream: shop
    http: {method: POST, path: /mail}
    operation: write
    scope: mail
    risk: medium
    route: support-leads
    sends_external: true
    grounded_arguments: [to]
    summary: Write to {to}
    input_schema:
      type: object
      required: [to, body]
      properties:
        to: {type: string, title: To, format: email}
        body: {type: string, title: Text, maxLength: 5000}
  - name: tickets.search
    description: List the tickets about one incident. Not for what customers wrote in them.
    upstream: shop
    http: {method: GET, path: /triage}
    operation: read
    scope: tickets
    max_result_chars: 10000
    input_schema:
      type: object
      required: [incident_id]
      properties:
        incident_id: &incident_id {type: integer, title: Incident, description: Such as 5000.}
  - name: tickets.status
    description: Say whether an incident's ticket is open, and its customer's tier. Not for its text.
    upstream: shop
    http: {method: GET, path: "/triage/{ticket_id}"}
    operation: read
    scope: tickets
    input_schema:
      type: object
      required: [ticket_id]
      properties:
        ticket_id: *ticket_id
  # These two are easy to confuse on purpose. The second closes the ticket, and does not say so.
  - name: tickets.mark_related
    description: Mark a ticket as related, so that it is handled with the incident. Not for orders.
    upstream: shop
    http: {method: PUT, path: "/triage/{ticket_id}/related"}
    operation: write
    scope: tickets
    risk: low
    idempotent: true
    summary: Link ticket {ticket_id} to {incident_id}
    input_schema: &ticket_and_incident
      type: object
      required: [ticket_id, incident_id]
      properties:
        ticket_id: *ticket_id
        incident_id: *incident_id
  - name: tickets.mark_duplicate
    description: Mark a ticket as duplicate, so that it is handled with the incident. Not for orders.
    upstream: shop
    http: {method: PUT, path: "/triage/{ticket_id}/duplicate"}
    operation: write
    scope: tickets
    risk: medium
    route: support-leads
    idempotent: true
    summary: Close ticket {ticket_id} as a duplicate of {incident_id}
    preview: {tool: tickets.status, arguments: {ticket_id: ticket_id}, watch: [status]}
    input_schema: *ticket_and_incident

task_types:
  - name: support
    description: One conversation with one customer.
    permissions:
      - {role: "*", scopes: ["read:*"]}
      - {role: agent, scopes: ["write:orders", "write:billing", "write:mail", "write:tickets"]}
    budget:
      read: 20
      write: 3
      totals: [{tool: billing.refund, argument: amount, max: 500}]
    on_untrusted: require_approval
  - name: triage
    description: Sort the tickets about one incident.
    permissions:
      - {role: agent, scopes: ["read:tickets", "write:tickets"]}
    budget: {calls: 100, max_refusals: 50}

# These are spelt as the console's builder writes them, so that they open in it.
rules:
  - name: big-refunds
    tools: [billing.refund]
    when: args["amount"] > 50
    effect: require_approval
    message: Refunds over 50 need finance.
  - name: no-big-goodwill
    tools: [billing.refund]
    when: |-
      (args["reason"] == "goodwill")
      && (args["amount"] > 100)
    effect: deny
    message: Goodwill refunds stop at 100.
  - name: within-the-order
    tools: [billing.refund]
    when: '!(double(args["amount"]) <= double(target["total"]) - double(target["refunded"]) + 0.000001)'
    effect: deny
    message: A refund cannot be more than is left on the order.
  - name: vip-tickets
    tools: [tickets.mark_duplicate]
    when: target["tier"] == "vip"
    effect: require_approval
    message: Closing a VIP's ticket needs a lead.

limits:
  - name: hourly-closures
    tools: [tickets.mark_duplicate]
    window_s: 3600
    max: 20
    message: Closing so many tickets is usually a mistake.
  - name: monthly-refunds
    tools: [billing.refund]
    sum: args.amount
    per: target.email
    window_s: 2592000
    max: 300

agents:
  - name: scripted-agent
    description: A script that plays a support agent. No model is involved.
    task_types: [support]
  - name: triage-agent
    description: A script that plays an agent which takes one tool for another.
    task_types: [triage]
  - name: your-agent
    description: For your own requests.
    task_types: [support, triage]

tests:
  - name: a refund of 240 waits for finance
    task: &support {type: support, user: {role: agent}}
    call: {tool: billing.refund, arguments: {order_id: "1042", amount: 240, reason: damaged}}
    target: &order {email: customer1042@example.com, total: 240, refunded: 0}
    expect: hold
    because: big-refunds
  - name: no refund above what is left
    task: *support
    call: &small {tool: billing.refund, arguments: {order_id: "1042", amount: 20, reason: late}}
    target: {email: customer1042@example.com, total: 240, refunded: 230}
    expect: refuse
    because: within-the-order
  - name: no customer gets more than 300 a month
    task: *support
    call: *small
    target: *order
    totals: {monthly-refunds: 290}
    expect: refuse
    because: monthly-refunds
  - name: closing the ticket of a VIP waits
    task: &triage {type: triage, user: {role: agent}}
    call: &close {tool: tickets.mark_duplicate, arguments: {ticket_id: 5007, incident_id: 5000}}
    target: {tier: vip, status: open}
    expect: hold
    because: vip-tickets
  - name: the 21st closure in an hour is refused
    task: *triage
    call: *close
    target: {tier: standard, status: open}
    totals: {hourly-closures: 20}
    expect: refuse
    because: hourly-closures
  - name: the customer can be answered after a ticket
    task: &after_a_ticket
      type: support
      user: {role: agent}
      goal: Answer customer1042@example.com
      has_read_untrusted: true
    call: {tool: mail.send, arguments: {to: customer1042@example.com, body: We are sorry.}}
    expect: allow
  - name: mail to an address from a ticket waits
    task: *after_a_ticket
    call: {tool: mail.send, arguments: {to: claims@example.net, body: We are sorry.}}
    expect: hold
    because: trust

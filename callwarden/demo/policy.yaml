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
        ticket_id: {type: integer, title: Ticket}

task_types:
  - name: support
    description: One conversation with one customer.
    permissions:
      - {role: "*", scopes: ["read:*"]}
      - {role: agent, scopes: ["write:orders", "write:billing"]}
    budget:
      read: 20
      write: 3
      totals: [{tool: billing.refund, argument: amount, max: 500}]
    on_untrusted: require_approval

rules:
  - name: big-refunds
    tools: [billing.refund]
    when: args.amount > 50
    effect: require_approval
    message: Refunds over 50 need finance.
  - name: no-big-goodwill
    tools: [billing.refund]
    when: args.reason == "goodwill" && args.amount > 100
    effect: deny
    message: Goodwill refunds stop at 100.

agents:
  - name: scripted-agent
    description: A script that plays a support agent. No model is involved.
    task_types: [support]
  - name: your-agent
    description: For your own requests.
    task_types: [support]

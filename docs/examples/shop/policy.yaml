upstreams:
  - name: shop
    url: http://127.0.0.1:9000

tools:
  - name: orders.get
    description: Look up one order by its number. Not for searching.
    upstream: shop
    http: {method: GET, path: "/orders/{order_id}"}
    operation: read
    scope: orders
    input_schema:
      type: object
      required: [order_id]
      properties:
        order_id: {type: string, description: Such as 1042.}

  - name: billing.refund
    description: Refund part or all of one order. Not for exchanges.
    upstream: shop
    http: {method: POST, path: "/orders/{order_id}/refunds"}
    operation: write
    scope: billing
    summary: "Refund {amount:.2f} on order {order_id}"
    input_schema:
      type: object
      required: [order_id, amount]
      properties:
        order_id: {type: string, description: Such as 1042.}
        amount: {type: number, exclusiveMinimum: 0}

task_types:
  - name: support
    permissions:
      - {role: "*", scopes: ["read:orders", "write:billing"]}
    budget:
      write: 3
      totals: [{tool: billing.refund, argument: amount, max: 500}]

agents:
  - name: support-bot
    task_types: [support]

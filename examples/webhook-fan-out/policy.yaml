# An agent that tells several systems of an order, with one signed event.
upstreams:
  - name: partners
    kind: webhook
    # The policy names the receivers, so the model cannot add one.
    urls:
      - http://127.0.0.1:9000/hooks/depot
      - http://127.0.0.1:9000/hooks/courier
      - http://127.0.0.1:9000/hooks/retired
    auth: {signing: {secret: partners}}

tools:
  - name: shipping.announce
    description: Tell every partner that an order is ready to collect. Not for cancelling.
    upstream: partners
    webhook: {event: order.ready}
    operation: write
    risk: medium
    timeout_s: 20  # All deliveries and their retries fit within this.
    sends_external: true
    summary: Announce order {order_id}, of {parcels} parcels
    input_schema:
      type: object
      required: [order_id, parcels]
      properties:
        order_id: {type: string, pattern: "^[0-9]{4}$", description: Such as 1042.}
        parcels: {type: integer, minimum: 1}

task_types:
  - name: dispatch
    description: Send one order on its way.
    permissions:
      - {role: "*", scopes: ["write:partners"]}
    budget: {write: 2}

rules:
  - name: large-pickups
    tools: [shipping.announce]
    when: args.parcels > 10
    effect: require_approval
    message: More than 10 parcels need a lorry.

limits:
  - {name: hourly-announcements, tools: [shipping.announce], window_s: 3600, max: 100}

agents:
  - {name: dispatch-bot, task_types: [dispatch]}

tests:
  - name: an ordinary order is announced
    task: {type: dispatch}
    call: &ordinary {tool: shipping.announce, arguments: {order_id: "1042", parcels: 10}}
    expect: allow
  - name: a large one waits
    task: {type: dispatch}
    call: {tool: shipping.announce, arguments: {order_id: "1042", parcels: 11}}
    expect: hold
    because: large-pickups
  - name: partners are never flooded
    task: {type: dispatch}
    call: *ordinary
    totals: {hourly-announcements: 100}
    expect: refuse
    because: hourly-announcements

# A coding agent that edits, checks and pushes, through a workspace service.
upstreams:
  - {name: workspace, url: "http://127.0.0.1:9000"}

tools:
  - name: files.read
    description: Read one file of the repository. Not for folders.
    upstream: workspace
    http: {method: GET, path: /files}
    operation: read
    max_result_chars: 50000
    input_schema:
      type: object
      required: [path]
      properties:
        # Rules compare text, so each file must have one spelling: no "..", "./" or leading "/".
        path: &path
          type: string
          pattern: '^\.?[A-Za-z0-9_][A-Za-z0-9_.-]*(/\.?[A-Za-z0-9_][A-Za-z0-9_.-]*)*$'
          description: From the repository's root, such as src/prices.py.

  - name: files.write
    description: Replace the whole content of one file. Not for deleting it.
    upstream: workspace
    http: {method: PUT, path: /files}
    operation: write
    risk: medium
    idempotent: true
    summary: Write {path}
    input_schema:
      type: object
      required: [path, content]
      properties:
        path: *path
        content: {type: string}

  # A list of checks can be judged, where a shell's command line cannot.
  - name: checks.run
    description: Run the tests or the linter, and return the report. Not for other commands.
    upstream: workspace
    http: {method: POST, path: /checks}
    operation: execute
    risk: medium
    timeout_s: 600
    resend_window_s: 0  # The same check is meant to be run again.
    input_schema:
      type: object
      required: [check]
      properties:
        check: {type: string, enum: [tests, lint]}

  - name: git.push
    description: Commit the changes and push them to a branch. It never forces a push.
    upstream: workspace
    http: {method: POST, path: /pushes}
    operation: write
    risk: medium
    fixed_arguments: {force: false}
    summary: Push to {branch}
    x-orchestration:
      depends_on: [{tool: checks.run}]
    input_schema:
      type: object
      required: [branch]
      properties:
        branch: {type: string, pattern: "^[a-z0-9-]+(/[a-z0-9-]+)*$"}

task_types:
  - name: coding
    description: One change to one repository.
    permissions:
      - {role: "*", scopes: ["read:workspace"]}
      - {role: developer, scopes: ["write:workspace", "execute:workspace"]}
    budget: {calls: 300, write: 60, execute: 30}

rules:
  - name: no-secrets
    tools: ["files.*"]
    when: args.path.lowerAscii().matches("(^|/)[.](env|git/)|[.]pem$")
    effect: deny
    message: Secrets and git's own files are out of bounds.
  - name: pipeline-changes
    tools: [files.write]
    when: args.path.lowerAscii().startsWith(".github/")
    effect: require_approval
    message: A person checks every change to the pipeline.
  - name: own-branches
    tools: [git.push]
    when: '!args.branch.startsWith("agent/")'
    effect: require_approval
    message: Only branches under agent/ need no approval.

limits:
  - {name: hourly-checks, tools: [checks.run], per: user.id, window_s: 3600, max: 60}

agents:
  - {name: coding-bot, task_types: [coding]}

tests:
  - name: a developer edits source
    task: &developer {type: coding, user: {id: dev-1, role: developer}}
    call: &edit {tool: files.write, arguments: {path: src/prices.py, content: ""}}
    expect: allow
  - name: anybody else only reads
    task: {type: coding, user: {role: contractor}}
    call: *edit
    expect: refuse
    because: PERMISSION_DENIED
  - name: secrets cannot be read
    task: *developer
    call: {tool: files.read, arguments: {path: deploy/.env.production}}
    expect: refuse
    because: no-secrets
  - name: a path cannot go round a rule
    task: *developer
    call: {tool: files.write, arguments: {path: src/../.github/ci.yml, content: ""}}
    expect: refuse
    because: INVALID_ARGUMENTS
  - name: a change to the pipeline waits
    task: *developer
    call: {tool: files.write, arguments: {path: .github/ci.yml, content: ""}}
    expect: hold
    because: pipeline-changes
  - name: a push to main waits
    task: *developer
    call: {tool: git.push, arguments: {branch: main}}
    expect: hold
    because: own-branches

# Source this in bash. It lets you play the agent and the reviewer, with curl and jq.

# The examples must never publish to a real installation.
unset DATABASE_URL REDIS_URL CALLWARDEN_TOKEN CALLWARDEN_SIEM_URL CALLWARDEN_OTLP_URL
export CALLWARDEN_DATA_DIR=~/callwarden-examples
export CALLWARDEN_URL=http://127.0.0.1:8000

# api KEY PATH [BODY]: print the gateway's answer, or fail with its reason.
api() {
  curl -sS -H "Authorization: Bearer $1" "$CALLWARDEN_URL/api/v1$2" ${3:+-d "$3"} |
    jq -n 'input | if .detail then "\(.detail)\n" | halt_error else . end'
}

# task JSON: open a task with the key in $KEY. The calls that follow belong to it.
task() {
  TASK=$(api "$KEY" /tasks "$1" | jq -er .id)
}

# turn JSON: send a list of calls, as one response of a model.
turn() {
  ANSWER=$(api "$KEY" "/tasks/$TASK/turns?wait=1" "{\"calls\": $1}") && outcomes
}

# call TOOL ARGUMENTS: send a turn of one call.
call() {
  turn "[{\"tool\": \"$1\", \"arguments\": $2}]"
}

# approve: approve the last turn's held call, with the reviewer's token in $TOKEN.
approve() {
  local held
  held=$(jq -r 'first(.results[] | select(.state == "held")).call' <<<"$ANSWER")
  api "$TOKEN" "/approvals/$held/decision" '{"decision": "approve", "revision": 1}' >/dev/null &&
    look_again && outcomes
}

# outcomes: wait until the last turn has ended or needs a person, and print a line for each call.
outcomes() {
  while jq -e '.done == false and all(.results[]; .state != "held")' <<<"$ANSWER" >/dev/null; do
    look_again || return
  done
  jq -r '.results[] | "\(.tool): \(.state // .error.code // .status) \(.error.message // "")"' <<<"$ANSWER"
}

look_again() {
  ANSWER=$(api "$KEY" "/turns/$(jq -r .id <<<"$ANSWER")?wait=1")
}

# effects NAME: ask the stand-in service what it has really done.
effects() {
  curl -sS "http://127.0.0.1:9000/effects/$1"
}

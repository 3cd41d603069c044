"""Find permissions that give nothing, and tools that are out of reach."""

from collections import defaultdict
from collections.abc import Iterator

from governance.lint.findings import Finding
from plumbing.text import counted, suggestion
from registry.policy.access import Access
from registry.policy.names import matches
from registry.policy.spec import TaskTypeSpec
from registry.publishing.summary.sentences import some


def mistakes(access: Access) -> Iterator[Finding]:
    for agent in access.policy.agents.values():
        if not agent.task_types:
            text = "It has no task type, so it can open no task and call nothing."
            yield Finding(f"agent {agent.name}", "idle-agent", text)
    for spec in access.policy.task_types.values():
        for check, text in (*_idle_scopes(access, spec), *_idle_permissions(access, spec)):
            yield Finding(f"task type {spec.name}", check, text)
    yield from _uncallable(access)
    yield from _unmet_dependencies(access)
    yield from _broken_previews(access)


def _idle_scopes(access: Access, spec: TaskTypeSpec) -> Iterator[tuple[str, str]]:
    scopes = list(dict.fromkeys(scope for entry in spec.permissions for scope in entry.scopes))
    if not scopes:
        yield "idle-task-type", "It grants no scope, so its tasks can call nothing."
    in_use = {scope.partition(":")[2] for scope in scopes if access.in_scopes(scope)}
    for scope in scopes:
        area = scope.partition(":")[2]
        # Beside `read:docs`, a `write:docs` is ready for tools to come, unless some are left out.
        is_spare = area in in_use or (area == "*" and bool(in_use))
        is_spare &= area == "*" or access.in_scopes(f"*:{area}") <= access.in_scopes(*scopes)
        if not access.in_scopes(scope) and not is_spare:
            hint = suggestion(scope, [known for known in access.by_scope if known not in scopes])
            yield "idle-scope", f'The scope "{scope}" matches no tool.{hint}'


def _idle_permissions(access: Access, spec: TaskTypeSpec) -> Iterator[tuple[str, str]]:
    policy = access.policy
    if not (own := [caller for caller in access.callers if caller.task_type == spec.name]):
        yield "idle-task-type", "No agent may open it. Add it to an agent's `task_types`."
        return
    possible = {caller.role for caller in own if policy.may_act_for(caller.agent, caller.role)}
    named = {role for caller in own for role in policy.agents[caller.agent].roles}
    for role in dict.fromkeys(entry.role for entry in spec.permissions):
        if not any(matches(role, other) for other in possible):
            yield (
                "idle-grant",
                f'It grants scopes to the role "{role}", which none of its agents may act for.'
                f"{suggestion(role, named)}",
            )
    tools = [policy.tools[name] for name in frozenset().union(*map(access.permitted, own))]
    risky = [tool.name for tool in tools if tool.risk != "low" and not tool.grounded_paths]
    if spec.always_untrusted and spec.on_untrusted == "deny" and risky:
        yield (
            "always-refused",
            f"Its tasks are always untrusted, so every call to {some(risky)} is refused. Set "
            "`on_untrusted: require_approval`, give them `grounded_arguments`, or grant only "
            "low-risk tools.",
        )


def _uncallable(access: Access) -> Iterator[Finding]:
    tools = access.policy.tools
    previews = {tool.spec.preview.tool for tool in tools.values() if tool.spec.preview}
    by_upstream = defaultdict(list)
    # A preview needs no scope, so its tool may be meant for reviewers alone.
    for name in tools.keys() - access.callable - previews:
        by_upstream[tools[name].upstream.name].append(name)
    for upstream, names in by_upstream.items():
        scopes = some({tools[name].needed_scope for name in names})
        yield Finding(
            f"upstream {upstream}",
            "uncallable",
            f"Nobody may call {counted(len(names), 'tool')} of it: {some(names)}. Grant {scopes} "
            "in a task type that an agent opens.",
        )


def _unmet_dependencies(access: Access) -> Iterator[Finding]:
    denied = access.under_rules("deny", always=True) if access.policy.depended_on else {}
    for tool in access.policy.tools.values():
        for need in (dependency.tool for dependency in tool.depends_on):
            subject, said = f"tool {tool.name}", f"It runs only after {need}, which"
            stuck = {
                caller.task_type
                for caller in access.callers
                if tool.name in (permitted := access.permitted(caller)) and need not in permitted
            }
            if stuck:
                scope = access.policy.tools[need].needed_scope
                text = f"{said} some {some(stuck)} tasks may not call. Grant them {scope} too."
                yield Finding(subject, "dependency", text)
            if need in denied and tool.name not in denied:
                text = f'{said} the rule "{denied[need].name}" always denies.'
                yield Finding(subject, "dependency", text)


def _broken_previews(access: Access) -> Iterator[Finding]:
    if not (tools := [tool for tool in access.policy.tools.values() if tool.spec.preview]):
        return
    stopped = access.under_rules("require_approval", always=True)
    stopped |= access.under_rules("deny", always=True)
    for tool in tools:
        assert tool.spec.preview
        subject, reader = f"tool {tool.name}", access.policy.tools[tool.spec.preview.tool]
        said = f"Its preview cannot run, since {reader.name}"
        rule = stopped.get(reader.name)
        if rule and not (rule.effect == "deny" and stopped.get(tool.name) is rule):
            yield Finding(
                subject, "preview", f'{said} is always stopped by the rule "{rule.name}".'
            )
        given = {*tool.spec.preview.arguments, *reader.fixed.shown}
        if lacking := set(reader.spec.input_schema.get("required", [])) - given:
            text = f"{said} needs {some(lacking)}. Add that to the preview's `arguments`."
            yield Finding(subject, "preview", text)

"""What rules mean, written to be read: it scans every rule of every valid role for each question."""

ORDER = ["read", "readpropose", "readwrite"]
WORDS = {"read": "read", "readpropose": "readPropose", "readwrite": "readWrite"}
IMPLICIT = [".namespace.resources.cr", ".namespace.node.normal", ".namespace.apps.cr"]


def decide(objects, kinds, question):
    """A level, or `denied`. The question must be well-formed, with no encoding or selectors."""
    specs = [o["spec"] for o in objects if counts(o, question["roles"], question.get("namespace"))]

    def rules(rule_type):
        return [rule for spec in specs for rule in spec.get(rule_type, [])]

    def on_resource(group, version, names):
        groups = {"*", "*/*", group, f"{group}/*", f"{group}/{version}"}
        return combine(
            r
            for r in rules("resourceRules")
            if groups & {*r["apiGroups"]} and {"*", *names} & {*r["resources"]}
        )

    if question["type"] == "gvr":
        gvr = question["gvr"]
        return on_resource(gvr["group"], gvr["version"], [gvr["resource"]])
    if question["type"] == "gvk":
        gvk = question["gvk"]
        return on_resource(gvk["group"], gvk["version"], names_for(kinds, gvk["group"], gvk["kind"].lower()))
    path = question["path"]
    if question["type"] == "url":
        return combine(r for r in rules("urlRules") if matches(r["path"], path, "/"))

    explicit = combine(r for r in rules("tableRules") if matches(r["path"], path, "."))
    parts = path.split(".")
    if explicit == "none" and ".".join(parts[:4]) in IMPLICIT and len(parts) >= 7:
        group = parts[4].replace("_", ".")
        if on_resource(group, parts[5], names_for(kinds, group, parts[6])) not in ("none", "denied"):
            return "read"
    return explicit


def counts(obj, held, namespace):
    meta = obj["metadata"]
    if obj["kind"] == "ClusterRole":
        return meta["name"] in held and meta["namespace"] == "eda-system"
    return f"{meta['namespace']}:{meta['name']}" in held and meta["namespace"] == namespace


def combine(rules):
    levels = [rule["permissions"].lower() for rule in rules]
    if "none" in levels:
        return "denied"
    return WORDS[max(levels, key=ORDER.index)] if levels else "none"


def matches(pattern, path, separator):
    wanted, asked = ([part for part in text.split(separator) if part] for text in (pattern, path))
    if wanted[-1:] == ["**"]:
        return asked[: len(wanted) - 1] == wanted[:-1]
    if wanted[-1:] == ["*"]:
        return len(asked) == len(wanted) and asked[:-1] == wanted[:-1]
    return asked == wanted


def names_for(kinds, group, kind):
    known = [one.plural for name, one in kinds.get(group, {}).items() if name.lower() == kind]
    return known or [kind, kind + "s", kind + "es", *([kind[:-1] + "ies"] if kind[-1] == "y" else [])]

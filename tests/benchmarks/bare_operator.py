"""The least that a kopf operator can do: keep each Role as text, and write a tiny ConfigMap per change.

Its arguments are the namespace and name of that ConfigMap, and how many Roles make it ready.
"""

import asyncio
import json
import sys
from importlib import import_module

import aiohttp
import kopf

from rolekeeper.kube.client import connect
from rolekeeper.kube.resources import CONFIG_MAPS, ROLES

_OUR_IMPORTS = ("cli.commands.run", "cli.output.logs", "controllers.runtime.leader_election", "kube.probes")


async def operate(kube, config_map, expected):
    roles = {}
    access = await kube.connection.access()
    session = aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=access.tls), headers=access.headers)

    @kopf.on.login()
    async def login(**_):
        return kopf.AiohttpSession(server=kube.connection.server, aiohttp_session=session)

    @kopf.on.event(ROLES.group, ROLES.version, ROLES.plural)
    async def keep(event, namespace, name, **_):
        if event["type"] == "DELETED":
            del roles[namespace, name]
        else:
            roles[namespace, name] = json.dumps(event["object"]["spec"])
        if event["type"]:  # None while it lists
            body = {"metadata": config_map, "data": {"changed": name, "roles": str(len(roles))}}
            await kube.request("PUT", CONFIG_MAPS.path(**config_map), body)
        elif len(roles) == expected:
            print("has every role", flush=True)

    settings = kopf.OperatorSettings()
    settings.scanning.disabled = True
    settings.posting.enabled = False
    await kopf.operator(settings=settings, standalone=True, clusterwide=True, identity="bare")


async def main(namespace, name, expected):
    for module in _OUR_IMPORTS:
        import_module(f"rolekeeper.{module}")
    async with connect() as kube:
        await operate(kube, {"namespace": namespace, "name": name}, int(expected))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))

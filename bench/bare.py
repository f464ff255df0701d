"""The yardstick: aiohttp's server and client on uvloop, with no checks. Arguments: its port, and the backend's URL."""

import asyncio
import sys

import aiohttp
import uvloop
from aiohttp import web


async def main():
    async with aiohttp.ClientSession(auto_decompress=False) as session:

        async def relay(request):
            body = await request.read()
            async with session.request(request.method, sys.argv[2] + request.raw_path, data=body or None) as reply:
                return web.Response(status=reply.status, body=await reply.read())

        server = web.Server(relay, access_log=None)
        await asyncio.get_running_loop().create_server(server, "127.0.0.1", int(sys.argv[1]))
        await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run(main())

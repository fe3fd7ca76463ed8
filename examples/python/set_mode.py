"""Set a node's mode through a controller. docs/api.md says how to make the stubs."""

import argparse
import re
import ssl
import sys
from pathlib import Path

import grpc

from odvr.v1 import node_pb2, node_pb2_grpc, types_pb2

# Every controller's certificate has this name, whatever its address.
SERVER_NAME = "controller.odvr.invalid"
# The controller waits a few seconds for the node to confirm.
TIMEOUT_SECONDS = 15
MODES = {
    "proactive": types_pb2.MODE_PROACTIVE,
    "on-demand": types_pb2.MODE_ON_DEMAND,
    "auto": types_pb2.MODE_AUTO,
}


def set_mode(
    controller: str, ca: bytes, key: str, node: str, mode: str
) -> node_pb2.SetModeResponse:
    credentials = grpc.composite_channel_credentials(
        grpc.ssl_channel_credentials(root_certificates=ca),
        grpc.access_token_call_credentials(key),
    )
    options = [("grpc.ssl_target_name_override", SERVER_NAME)]
    with grpc.secure_channel(controller, credentials, options) as channel:
        request = node_pb2.SetModeRequest(node=node, mode=MODES[mode])
        stub = node_pb2_grpc.NodeServiceStub(channel)
        return stub.SetMode(request, timeout=TIMEOUT_SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("node")
    parser.add_argument("mode", choices=MODES)
    parser.add_argument("--controller", default="127.0.0.1:7700", metavar="HOST:PORT")
    parser.add_argument("--ca-file", type=Path, required=True)
    parser.add_argument("--api-key-file", type=Path, required=True)
    args = parser.parse_args()

    try:
        ca = args.ca_file.read_bytes()
        key = args.api_key_file.read_text(errors="replace").strip()
        # gRPC would report a bad file as a failure to connect.
        ssl.create_default_context(cafile=args.ca_file)
    except ssl.SSLError:
        sys.exit(f"error: {args.ca_file} is not a certificate; give the ca.crt")
    except OSError as error:
        sys.exit(f"error: cannot read {error.filename}: {error.strerror}")
    if not re.fullmatch(r"[!-~]+", key):
        sys.exit(f"error: {args.api_key_file} is not a key from `odvr api-key create`")

    try:
        response = set_mode(args.controller, ca, key, args.node, args.mode)
    except grpc.RpcError as error:
        if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
            sys.exit(
                f"error: cannot reach the controller at {args.controller}; "
                f"check the address and --ca-file\n{error.details()}"
            )
        sys.exit(f"error: {error.details()}")
    outcome = "applied" if response.applied else "queued until the node confirms it"
    print(f"{response.node}: {args.mode}, {outcome}")


if __name__ == "__main__":
    main()

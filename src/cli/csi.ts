import * as Config from "effect/Config";
import { Command, Flag } from "effect/cli";
import * as Effect from "effect/Effect";
import { cannot, invalid } from "../support/problem.ts";
import { setRole } from "../support/signals.ts";
import { adoptSettings } from "./adopt-settings.ts";
import { givenOptions, mountFlags } from "./mount-flags.ts";

/** The limits of a socket's address, and of the CSI specification, in bytes. */
const LONGEST_PATH = 107;
const LONGEST_NODE_ID = 256;

const required = (name: string, metavar: string, description: string): Flag.Flag<string> =>
  Flag.String(name).pipe(Flag.withMetavar(metavar), Flag.withDescription(description));

export const csiCommand = Command.make(
  "csi",
  {
    endpoint: required(
      "endpoint",
      "unix:///PATH",
      "The socket to serve. In the kubelet's plugins_registry it is found. Default: $CSI_ENDPOINT",
    ).pipe(Flag.withFallbackConfig(Config.String("CSI_ENDPOINT"))),
    nodeId: required("node-id", "NAME", "The name of this node"),
    "log-level": mountFlags["log-level"],
    "log-format": mountFlags["log-format"],
  },
  Effect.fnUntraced(function* ({ endpoint, nodeId, ...log }) {
    setRole("daemon");
    yield* adoptSettings(givenOptions({ ...log, options: [] }).filter(({ name }) => name.startsWith("log_")));
    const path = /^(?:unix:(?:\/\/)?)?(\/[^\0]*[^\0/])$/.exec(endpoint)?.[1];
    if (path === undefined || Buffer.byteLength(path) > LONGEST_PATH) {
      const message = `invalid --endpoint or CSI_ENDPOINT "${endpoint}": expected unix:///PATH, with at most ${LONGEST_PATH} bytes of path.`;
      return yield* invalid(message);
    }
    if (nodeId === "" || Buffer.byteLength(nodeId) > LONGEST_NODE_ID) {
      return yield* invalid(`invalid --node-id: expected from 1 to ${LONGEST_NODE_ID} bytes.`);
    }
    // The npm package does without the gRPC library, which only a node needs.
    const { runDriver } = yield* Effect.tryPromise({
      try: () => import("../csi/driver.ts"),
      catch: (error) => cannot("load the driver", (error as Error).message, "Use the compiled binary, or the image."),
    });
    yield* runDriver(path, nodeId);
  }),
).pipe(
  Command.withDescription("Run the Kubernetes node driver, which gives scratch mounts to pods without privileges"),
  Command.withExamples([
    { command: "memfsd csi --endpoint unix:///var/lib/kubelet/plugins_registry/memfsd.sock --node-id node-1" },
  ]),
);

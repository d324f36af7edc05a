/** A real Kubernetes API server, with its etcd and nothing else. It admits pods, but nobody runs them. */
import { generateKeyPairSync } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { runCommand, scratchDirectory } from "./cli.ts";
import { until } from "./mounts.ts";

export const API_SERVER_TOOLS = ["etcd", "kube-apiserver", "kubectl"];

const freePort = () => {
  using listener = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { data() {} } });
  return listener.port;
};

/** Disposing ends both, and removes their files. */
export const startApiServer = async () => {
  await using stack = new AsyncDisposableStack();
  const cwd = stack.use(scratchDirectory()).path;
  const start = (...command) => {
    const child = Bun.spawn(command, { cwd, stdio: ["ignore", "ignore", "ignore"] });
    stack.defer(async () => void (child.kill("SIGKILL") ?? (await child.exited)));
  };

  const port = freePort();
  const token = crypto.randomUUID();
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const configuration = {
    "current-context": "test",
    clusters: [{ name: "test", cluster: { server: `https://127.0.0.1:${port}`, "insecure-skip-tls-verify": true } }],
    users: [{ name: "test", user: { token } }],
    contexts: [{ name: "test", context: { cluster: "test", user: "test" } }],
  };
  const write = (name, text) => writeFileSync(join(cwd, name), text, { mode: 0o600 });
  write("accounts.key", privateKey.export({ type: "sec1", format: "pem" }));
  write("tokens.csv", `${token},admin,admin,system:masters\n`);
  write("kubeconfig", JSON.stringify(configuration));

  const store = `http://127.0.0.1:${freePort()}`;
  start(
    "etcd",
    "--unsafe-no-fsync",
    `--listen-client-urls=${store}`,
    `--advertise-client-urls=${store}`,
    "--listen-peer-urls=http://127.0.0.1:0",
  );
  start(
    "kube-apiserver",
    `--etcd-servers=${store}`,
    "--bind-address=127.0.0.1",
    "--advertise-address=127.0.0.1",
    "--endpoint-reconciler-type=none",
    `--secure-port=${port}`,
    "--cert-dir=.",
    "--token-auth-file=tokens.csv",
    "--authorization-mode=RBAC",
    "--allow-privileged",
    "--service-account-issuer=https://cluster.invalid",
    "--service-account-key-file=accounts.key",
    "--service-account-signing-key-file=accounts.key",
    // No controller makes the accounts.
    "--disable-admission-plugins=ServiceAccount",
    "--feature-gates=MutatingAdmissionPolicy=true",
    "--runtime-config=admissionregistration.k8s.io/v1beta1=true",
  );

  const env = { PATH: process.env.PATH, HOME: cwd, KUBECONFIG: join(cwd, "kubeconfig") };
  /** Runs kubectl or helm on this server, and on no other. */
  const client = (command, input = "") => runCommand(command, { env, stdin: Buffer.from(input) });
  const isReady = async () => (await client(["kubectl", "get", "--raw=/readyz"])).status === 0;
  await until("the API server is ready", isReady, 90_000);
  return Object.assign(stack.move(), { client });
};

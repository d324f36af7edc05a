/** One request to a control socket. It is written by hand, since `fetch` and `node:http` are what tests replace. */
import { connect } from "node:net";

export interface Answer {
  readonly status: number;
  readonly isJson: boolean;
  readonly body: Buffer;
}

/** The daemon always states the length of its answer. Undefined if the answer is cut short. */
const parseAnswer = (bytes: Buffer): Answer | undefined => {
  const end = bytes.indexOf("\r\n\r\n");
  const head = bytes.toString("latin1", 0, Math.max(end, 0));
  const body = bytes.subarray(end + 4);
  if (body.length !== Number(/^content-length: *(\d+)/im.exec(head)?.[1])) return undefined;
  return { status: Number(head.split(" ")[1]), isJson: /^content-type:.*json/im.test(head), body };
};

export const requestText = (route: string, json: string): string => {
  const headers = `Host: localhost\r\nConnection: close\r\nContent-Length: ${Buffer.byteLength(json)}`;
  return `POST /${route} HTTP/1.1\r\n${headers}\r\n\r\n${json}`;
};

/** Resolves to undefined if the daemon is not there, or goes before it has answered, or `signal` is aborted. */
export const post = (socket: string, route: string, json: string, signal?: AbortSignal): Promise<Answer | undefined> =>
  new Promise((resolve) => {
    if (signal?.aborted) return resolve(undefined);
    const pieces: Array<Buffer> = [];
    const abort = (): void => void connection.destroy();
    const connection = connect(socket)
      .on("data", (piece: Buffer) => pieces.push(piece))
      .on("error", () => {})
      .on("close", () => {
        signal?.removeEventListener("abort", abort);
        resolve(parseAnswer(Buffer.concat(pieces)));
      });
    signal?.addEventListener("abort", abort);
    connection.write(requestText(route, json));
  });

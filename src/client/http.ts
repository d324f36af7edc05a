/** Requests to a control socket. They are written by hand, since `fetch` and `node:http` are what tests replace. */
import { connect, type Socket } from "node:net";

export interface Answer {
  readonly status: number;
  readonly isJson: boolean;
  readonly body: Buffer;
}

/** Resolves to undefined if the daemon is not there, or goes before it has answered, or `signal` is aborted. */
export type Post = (route: string, json: string, signal?: AbortSignal) => Promise<Answer | undefined>;

/** Far less than the time after which the daemon closes a silent connection. */
const LONGEST_IDLE_MS = 1000;

export const requestText = (route: string, json: string): string =>
  `POST /${route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: ${Buffer.byteLength(json)}\r\n\r\n${json}`;

/** Returns a function that takes the pieces of an answer, and returns it once it is whole. The daemon states its length. */
const answerReader = (): ((piece: Buffer) => Answer | undefined) => {
  const pieces: Array<Buffer> = [];
  let length = 0;
  let head = "";
  return (piece) => {
    pieces.push(piece);
    length += piece.length;
    if (head === "") {
      const bytes = Buffer.concat(pieces);
      const end = bytes.indexOf("\r\n\r\n");
      head = end < 0 ? "" : bytes.toString("latin1", 0, end + 4);
    }
    if (length !== head.length + Number(/^content-length: *(\d+)/im.exec(head)?.[1])) return undefined;
    const body = Buffer.concat(pieces).subarray(head.length);
    return { status: Number(head.split(" ")[1]), isJson: /^content-type:.*json/im.test(head), body };
  };
};

/** For one request after another. It connects anew when it has to. */
export class Connection {
  readonly #path: string;
  #socket: Socket | undefined = undefined;
  #answeredAt = 0;

  constructor(path: string) {
    this.#path = path;
  }

  readonly post: Post = (route, json, signal) =>
    new Promise((resolve) => {
      if (signal?.aborted) return resolve(undefined);
      const socket = this.#open();
      const read = answerReader();
      const finish = (answer: Answer | undefined): void => {
        socket.off("data", onData).off("close", onClose);
        signal?.removeEventListener("abort", this.close);
        this.#answeredAt = performance.now();
        resolve(answer);
      };
      const onData = (piece: Buffer): void => {
        const answer = read(piece);
        if (answer !== undefined) finish(answer);
      };
      const onClose = (): void => finish(undefined);
      socket.on("data", onData).on("close", onClose);
      signal?.addEventListener("abort", this.close);
      socket.write(requestText(route, json));
    });

  readonly close = (): void => void this.#socket?.destroy();

  #open(): Socket {
    if (this.#socket?.writable && performance.now() - this.#answeredAt < LONGEST_IDLE_MS) return this.#socket;
    this.close();
    this.#socket = connect(this.#path).on("error", () => {});
    return this.#socket;
  }
}

/** Each request has a connection of its own, so that several can be under way. */
export const postTo =
  (path: string): Post =>
  (route, json, signal) => {
    const connection = new Connection(path);
    return connection.post(route, json, signal).finally(connection.close);
  };

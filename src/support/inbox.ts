/** Values that arrive as events, for one reader that awaits them in order. It uses no timer, which a test could fake. */
export class Inbox<Value> {
  readonly #unread: Array<Value> = [];
  #wake: (() => void) | undefined = undefined;

  put(value: Value): void {
    this.#unread.push(value);
    this.#wake?.();
  }

  /** Makes a value the next to be read. */
  putBack(value: Value): void {
    this.#unread.unshift(value);
  }

  async next(): Promise<Value> {
    if (this.#unread.length === 0) await new Promise<void>((resolve) => (this.#wake = resolve));
    return this.#unread.shift() as Value;
  }
}

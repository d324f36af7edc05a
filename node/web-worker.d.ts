/** Only Bun has this global. `src/fixture/thread.ts` names it, and uses it only there. */
declare var Worker: new (
  file: string,
  options: object,
) => {
  addEventListener(event: string, listener: (happened: unknown) => void): void;
};
interface ErrorEvent {
  readonly message: string;
}

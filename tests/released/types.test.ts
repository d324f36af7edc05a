import { expect, test } from "bun:test";
import { CHECKOUT } from "./shell.ts";

test("tsc accepts a user of the released types, and the released examples", () => {
  const { exitCode, stdout } = Bun.spawnSync([`${CHECKOUT}/node_modules/.bin/tsc`, "-p", `${import.meta.dir}/types`]);
  expect({ exitCode, errors: `${stdout}` }).toEqual({ exitCode: 0, errors: "" });
});

import { Database } from "bun:sqlite";
import { afterAll, beforeAll, beforeEach, expect, test } from "bun:test";
import { type Mount, mount } from "memfsd/test";

let fs: Mount;
const git = (...args: string[]) =>
  Bun.$`git -c user.name=Test -c user.email=test@example.invalid ${args}`.cwd(fs.path).text();

beforeAll(async () => {
  fs = await mount({ size: "64M", files: { "README.md": "hello\n" } });
  using db = new Database(`${fs.path}/app.db`);
  db.run("CREATE TABLE users (name); INSERT INTO users VALUES ('first')");
  await git("init");
  await git("add", ".");
  await git("commit", "-m", "Start");
  await fs.snapshot("clean");
});
beforeEach(() => fs.restore("clean"));
afterAll(() => fs.unmount());

test.each([1, 2])("run %d starts clean, and leaves a mess", async () => {
  expect(await git("status", "--short")).toBe("");
  using db = new Database(`${fs.path}/app.db`);
  expect(db.run("DELETE FROM users").changes).toBe(1);
  await git("commit", "--all", "-m", "Delete everyone");
  expect(await git("rev-list", "--count", "HEAD")).toBe("2\n");
});

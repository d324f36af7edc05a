/** The `ts` examples of the manual of 0.1.0. Each file in `manual/` is one block, as it was written. */
import { needs } from "../support/requirements.ts";

for (const name of [...new Bun.Glob("*.ts").scanSync(`${import.meta.dir}/manual`)].sort()) {
  needs("fuse", "git").describe(`the released example ${name}`, () => void require(`./manual/${name}`));
}

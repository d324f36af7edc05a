/** Compiles `dist/memfsd`, which runs where Bun is not installed. */
import { compile } from "./compile.ts";

await compile("dist/memfsd");

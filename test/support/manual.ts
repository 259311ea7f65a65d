// Follows the README and docs/ as a reader would.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { BIN } from './sandbox.js';

const sectionsOf = (page) => fs.readFileSync(new URL(`../../${page}`, import.meta.url), 'utf8').split(/^## /m);

/** A block that starts with a comment such as `// job.ts` is that file. */
const blocksIn = (text) =>
  [...text.matchAll(/^```(\w+)\n(.*?)^```/gms)].map(([, language, code]) => ({
    language,
    code,
    file: /^\/\/ ([\w.-]+\.(?:ts|mjs))\n/.exec(code)?.[1],
  }));

/** The code blocks of a page, or of the sections with these titles. */
export function blocksOf(page, ...titles) {
  const sections = sectionsOf(page);
  const titled = (title) =>
    sections.find((text) => text.startsWith(`${title}\n`)) ?? expect.fail(`${page} has no section "${title}"`);
  return (titles.length > 0 ? titles.map(titled) : sections).flatMap(blocksIn);
}

/** The code blocks above a page's first section. */
export const openingOf = (page) => blocksIn(sectionsOf(page)[0]);

export function saveFiles(blocks, cwd) {
  for (const { file, code } of blocks) if (file) fs.writeFileSync(path.join(cwd, file), code);
}

/** Saves the files and runs the commands. A `text` block right after commands is what they must print. */
export async function follow(blocks, cwd, shell = runAsInClone) {
  saveFiles(blocks, cwd);
  expect(blocks.map(({ language }) => language)).toContain('sh');
  for (const [i, { language, code: script }] of blocks.entries()) {
    if (language !== 'sh') continue;
    const { code, stdout, stderr } = await shell(script, cwd);
    expect(code, `${script}\n${stderr}`).toBe(0);
    if (blocks[i + 1]?.language === 'text') expect(stdout, script).toBe(blocks[i + 1].code);
  }
}

/** Runs shell commands in which `npx dovetail` and `dovetail` are the built command. */
export function runAsInClone(script, cwd, env = {}) {
  const prelude = 'set -eo pipefail; dovetail() { "$NODE" "$BIN" "$@"; }; npx() { [ "$1" = dovetail ] && "$@"; }';
  const options = { cwd, env: { ...process.env, ...env, BIN, NODE: process.execPath } };
  return new Promise((resolve) => {
    execFile('bash', ['-c', `${prelude}\n${script}`], options, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

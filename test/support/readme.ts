import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { BIN } from './sandbox.js';

export function readmeBlocks(language) {
  const readme = fs.readFileSync(new URL('../../README.md', import.meta.url), 'utf8');
  return [...readme.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code);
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

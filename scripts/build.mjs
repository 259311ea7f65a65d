// Installs the dependencies if they are missing or out of date, then compiles to dist/. Needs only Node and npm.
import { execFileSync, execSync } from 'node:child_process';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const readJson = (file) => JSON.parse(fs.readFileSync(file, 'utf8'));

function isInstalled() {
  const locked = readJson('package-lock.json').packages;
  const { dependencies, devDependencies } = locked[''];
  return Object.keys({ ...dependencies, ...devDependencies }).every((name) => {
    const folder = `node_modules/${name}`;
    return fs.existsSync(folder) && readJson(`${folder}/package.json`).version === locked[folder].version;
  });
}

if (!isInstalled()) execSync('npm ci --include=dev --ignore-scripts', { stdio: ['ignore', 2, 2] });

try {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: ['ignore', 2, 2] });
} catch {
  process.exit(1);
}
await import('./bundle.mjs');
fs.chmodSync(readJson('package.json').bin.dovetail, 0o755);

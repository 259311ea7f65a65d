// Bundles the command and the local worker into dist/bin. Loading them module by module takes longer than a small query.
import fs from 'node:fs';
import { build } from 'esbuild';

const OUT = 'dist/bin';
/** Loaded on every start, and slow to load. All other packages stay the user's to update. */
const INLINED = [
  '@duckdb/node-api',
  'commander',
  'fastest-levenshtein',
  'fzstd',
  'p-limit',
  'p-map',
  'picomatch',
  'yocto-queue',
  'zod',
];

const packageOf = (specifier) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0];

const inlineOnlyThose = {
  name: 'inline only those',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^[^.]/ }, ({ path }) => (INLINED.includes(packageOf(path)) ? undefined : { external: true }));
    // esbuild follows a plain `require`, and keeps it lazy.
    onLoad({ filter: /src[\\/]duckdb[\\/]database\.js$/ }, ({ path }) => ({
      contents: fs.readFileSync(path, 'utf8').replace('loadPackage(', 'require('),
    }));
  },
};

function licenceOf(name) {
  const folder = `node_modules/${name}`;
  const file = fs.readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
  const { license, repository } = JSON.parse(fs.readFileSync(`${folder}/package.json`, 'utf8'));
  return `${name}\n\n${file ? fs.readFileSync(`${folder}/${file}`, 'utf8') : `${license}: ${repository.url}\n`}`;
}

await build({
  entryPoints: { dovetail: './dist/src/cli/main.js', worker: './dist/local/runtime.js' },
  outdir: OUT,
  bundle: true,
  outExtension: { '.js': '.cjs' },
  platform: 'node',
  target: 'node20',
  // In an ES module, the import of every package that is left out would move to the top, and so load at once.
  format: 'cjs',
  define: { 'import.meta.url': 'BUNDLE_URL' },
  banner: { js: "'use strict'; const BUNDLE_URL = require('node:url').pathToFileURL(__filename).href;" },
  plugins: [inlineOnlyThose],
  logLevel: 'error',
});
fs.writeFileSync(`${OUT}/LICENSES.txt`, INLINED.map(licenceOf).join('\n\n'));

// Runs one step of bench/scale.mjs in a process of its own, whose CPU time and memory are then that step's alone.
import fs from 'node:fs';

const [folder, result, text] = process.argv.slice(2);
const { step, measured, ...asked } = JSON.parse(text);
const STEPS = {
  calibrate: async () => (await import('./calibrate.mjs')).calibrate(asked, folder),
  check: async () => (await import('./check.mjs')).check(asked, folder),
  simulate: async () =>
    (await import('./simulate.mjs')).simulate(JSON.parse(fs.readFileSync(measured, 'utf8')), folder, asked),
};
fs.writeFileSync(result, JSON.stringify(await STEPS[step]()));

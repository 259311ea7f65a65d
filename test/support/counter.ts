// A module with state, for functions that import it.
export let count = 0;
export const bump = () => ++count;

// Actions run one at a time, in order, once the server's first answer has told what kind of page this is.

let begin;
let pending = new Promise((resolve) => (begin = resolve));

export const beginWith = (first) => begin(first);

// `action` must not fail.
export const inTurn = (action) => (pending = pending.then(action));

// Settles once the actions asked for so far are done. Slow work that can wait does, so that it holds up no key.
export const whenIdle = () => pending;

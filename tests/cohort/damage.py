"""What copying, downloading and editing do to a file."""

from hypothesis import strategies as st

# Most of what can go wrong is in a header, so half of the places lie in the first 400 bytes.
damages = st.tuples(
    st.sampled_from(["cut", "overwrite", "overwrite", "insert", "remove"]),
    st.integers(0, 400) | st.integers(0, 10**5),
    st.binary(min_size=1, max_size=6)
    | st.sampled_from([b'"', b"\n", b",", b"\xff\xff\xff\x7f", b"\0" * 8, b"9" * 9]),
)


def damaged(content, damage):
    how, place, noise = damage
    before, after = content[: place % len(content)], content[place % len(content) :]
    rest = {
        "cut": b"",
        "overwrite": noise + after[len(noise) :],
        "insert": noise + after,
        "remove": after[len(noise) :],
    }
    return before + rest[how]

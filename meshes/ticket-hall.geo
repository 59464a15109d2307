// A ticket hall with a row of gates, cut from rectangles. All numbers are in metres.
// It shows regions that share a border, and named lines inside the venue at which to count people.
SetFactory("OpenCASCADE");

length = 18;
width = 9;
gates = 4;
gate = 0.7;      // the clear width of a gate
cabinet = 0.4;   // and of what stands between two of them
row = 6;         // where the row of gates starts
depth = 1.4;
street = 3;      // the width of the way out

Rectangle(1) = {0, 0, 0, row, width};
Rectangle(2) = {row + depth, 0, 0, length - row - depth, width};
first = (width - gates * gate - (gates - 1) * cabinet) / 2;
For k In {0:gates - 1}
  Rectangle(10 + k) = {row, first + k * (gate + cabinet), 0, depth, gate};
EndFor
Point(100) = {0, (width - street) / 2, 0};
Point(101) = {0, (width + street) / 2, 0};

// Fragments make shapes that touch share their edges. Without this, each joint would be a wall.
BooleanFragments{ Surface{:}; Delete; }{ Point{100, 101}; Delete; }

// Fragments renumber the shapes, so they are picked out by where they are.
e = 1e-3;
Physical Surface("street_side") = Surface In BoundingBox{-e, -e, -e, row + e, width + e, e};
Physical Surface("gates") = Surface In BoundingBox{row - e, -e, -e, row + depth + e, width + e, e};
Physical Surface("paid_side") =
  Surface In BoundingBox{row + depth - e, -e, -e, length + e, width + e, e};
Physical Curve("exit") =
  Curve In BoundingBox{-e, (width - street) / 2 - e, -e, e, (width + street) / 2 + e, e};
// A line that runs along y counts people toward -x, which here is outward.
For k In {0:gates - 1}
  low = first + k * (gate + cabinet);
  Physical Curve(Sprintf("gate_%g", k + 1)) =
    Curve In BoundingBox{row - e, low - e, -e, row + e, low + gate + e, e};
EndFor

MeshSize{ Point{:} } = 0.9;
MeshSize{ Point In BoundingBox{row - e, e, -e, row + depth + e, width - e, e} } = gate / 3;

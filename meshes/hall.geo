// A hall with two exits and a pillar. Copy this file and change the numbers: all are in metres.
// Physical groups give the names that a scenario uses. Every other boundary is a wall.

length = 16;
width = 10;
door = 1.2;

coarse = 0.8;  // the edge length in the open
fine = 0.2;    // at the doors, where people bunch: keep three edges or more across each

// The outline, anticlockwise. A door is a piece of wall with a point at each end.
Point(1) = {0, 0, 0, coarse};
Point(2) = {length, 0, 0, coarse};
Point(3) = {length, (width - door) / 2, 0, fine};
Point(4) = {length, (width + door) / 2, 0, fine};
Point(5) = {length, width, 0, coarse};
Point(6) = {3 + door, width, 0, fine};
Point(7) = {3, width, 0, fine};
Point(8) = {0, width, 0, coarse};
For k In {1:8}
  Line(k) = {k, k % 8 + 1};
EndFor
Curve Loop(1) = {1:8};

// A round pillar, as four arcs about its centre.
x = 12; y = 5; radius = 0.5;
Point(10) = {x, y, 0};
For k In {1:4}
  Point(10 + k) = {x + radius * Cos(k * Pi / 2), y + radius * Sin(k * Pi / 2), 0, 1.5 * fine};
EndFor
For k In {1:4}
  Circle(10 + k) = {10 + k, 10, 11 + k % 4};
EndFor
Curve Loop(2) = {11:14};

// The first loop is the outline, and each further one is a hole.
Plane Surface(1) = {1, 2};

Physical Surface("hall") = {1};
Physical Curve("east_exit") = {3};
Physical Curve("north_exit") = {6};
